# Runs a C program on PicoRV32, an RV32I processor with no multiplier, under Icarus Verilog.
# It needs `pip install pythondata-cpu-picorv32` and Debian's iverilog. `make simulate` uses rtlgen's simulator instead.

PROGRAM ?= pi.c
PICORV32 ?= $(shell python3 -c 'import pythondata_cpu_picorv32 as p; print(p.data_file("picorv32.v"))')
BOARD = --target rv32i.backend --ram 0:256K --console 0x10000000 --exit 0x10000008

.PHONY: run simulate clean

run: board.vvp program.mem
	@vvp -n board.vvp

simulate: program.mem
	@rtlgen run $(BOARD) program.mem

rv32i.backend:
	rtlgen build riscv32 --without multiply -o $@

program.mem: $(PROGRAM) rv32i.backend
	rtlgen cc $(BOARD) -O2 $(PROGRAM) -o $@

board.vvp: board.v
	iverilog -o $@ board.v $(PICORV32)

clean:
	rm -f rv32i.backend program.mem board.vvp
