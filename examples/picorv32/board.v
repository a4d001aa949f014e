// PicoRV32 with a RAM, a console and an exit, at the addresses that the Makefile gives rtlgen.

module board;
    localparam WORDS = 256 * 1024 / 4, CONSOLE = 32'h1000_0000, EXIT = 32'h1000_0008;

    reg clock = 0, running = 0;
    always #1 clock = !clock;

    reg [31:0] ram[0:WORDS - 1];
    integer file, i;
    initial begin
        for (i = 0; i < WORDS; i = i + 1) ram[i] = 0;
        // $readmemh warns unless it is told how long the file is.
        file = $fopen("program.mem", "r");
        i = $fseek(file, 0, 2);
        $readmemh("program.mem", ram, 0, $ftell(file) / 9 - 1);
        #8 running = 1;
    end

    wire trap, valid;
    wire [31:0] address, written;
    wire [3:0] lanes;
    wire [31:0] mask = {{8{lanes[3]}}, {8{lanes[2]}}, {8{lanes[1]}}, {8{lanes[0]}}};
    wire is_ram = address < 4 * WORDS;
    wire [31:0] read = is_ram ? ram[address / 4] : -1;  // The console has no input.

    picorv32 #(.ENABLE_MUL(0), .ENABLE_DIV(0), .BARREL_SHIFTER(1)) processor (
        .clk(clock), .resetn(running), .trap(trap), .mem_valid(valid), .mem_ready(1'b1),
        .mem_addr(address), .mem_wdata(written), .mem_wstrb(lanes), .mem_rdata(read)
    );

    always @(posedge clock) begin
        if (running && trap) $fatal(1, "the processor trapped");
        if (running && valid && lanes) begin
            if (is_ram) ram[address / 4] <= read & ~mask | written & mask;
            else if (address == CONSOLE) $write("%c", written[7:0]);
            else if (address != EXIT) $fatal(1, "a store to %h", address);
            else if (written) $fatal(1, "the program exited with status %0d", written);
            else $finish;
        end
    end
endmodule
