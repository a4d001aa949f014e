"""Memory images: what an executable puts in memory, as raw bytes, Intel HEX, or text for Verilog's `$readmemh`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rtlgen.binary import elf
from tiler.support.diagnostics import InputError, Position, error
from tiler.support.source import decode_source

SUFFIXES = {
    ".elf": "elf", ".bin": "binary", ".hex": "ihex", ".ihex": "ihex", ".ihx": "ihex",
    ".mem": "verilog", ".vmem": "verilog", ".memh": "verilog", ".vh": "verilog",
}  # fmt: skip

_DATA, _END, _SEGMENT, _SEGMENT_START, _UPPER, _START = range(6)
_BYTES_A_RECORD = 16
_LARGEST_FLAT_IMAGE = 1 << 30
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_VERILOG_WORD = re.compile(r"@?[0-9a-fA-F][0-9a-fA-F_]{0,300}")


class Image(NamedTuple):
    chunks: Sequence[tuple[int, bytes]]
    """Each with its address."""
    entry: int | None = None


def format_named(file: str) -> str | None:
    return SUFFIXES.get(Path(file).suffix.lower())


def image_of(file: elf.ElfFile) -> Image:
    loaded = (each for each in file.sections if each.flags & elf.Flag.ALLOC and each.data)
    return Image(sorted((e.address if e.load_address is None else e.load_address, e.data) for e in loaded), file.entry)


def written(file: elf.ElfFile, format: str, origin: int, width: int) -> bytes:
    """Raw bytes and Verilog's words, of `width` bytes each, start at the origin."""
    if format == "elf":
        return elf.write_elf(file)
    if format == "ihex":
        return "".join(_records(image_of(file))).encode()
    data = _flat(image_of(file), origin)
    if format == "binary":
        return data
    data += bytes(-len(data) % width)
    words = (data[at : at + width][:: 1 if file.big_endian else -1] for at in range(0, len(data), width))
    return "".join(f"{each.hex()}\n" for each in words).encode()


def _flat(image: Image, origin: int) -> bytes:
    data = bytearray()
    for address, chunk in image.chunks:
        if address - origin > _LARGEST_FLAT_IMAGE:
            raise error(None, f"the image would have more than the limit of {_LARGEST_FLAT_IMAGE >> 20} MiB")
        data += bytes(address - origin - len(data)) + chunk
    return bytes(data)


def _records(image: Image) -> Iterator[str]:
    def record(kind: int, data: bytes, address: int = 0) -> str:
        body = bytes([len(data), *address.to_bytes(2), kind]) + data
        return f":{body.hex()}{-sum(body) & 0xFF:02x}\n".upper()

    if any(address + len(data) > 1 << 32 for address, data in image.chunks) or (image.entry or 0) >> 32:
        raise error(None, "Intel HEX has no addresses of more than 32 bits; choose another format")
    page = 0
    for start, data in image.chunks:
        # Records are aligned, so that none crosses into another page.
        for line in range(start - start % _BYTES_A_RECORD, start + len(data), _BYTES_A_RECORD):
            if page != line >> 16:
                page = line >> 16
                yield record(_UPPER, page.to_bytes(2))
            address = max(line, start)
            yield record(_DATA, data[address - start : line + _BYTES_A_RECORD - start], address & 0xFFFF)
    if image.entry is not None:
        yield record(_START, image.entry.to_bytes(4))
    yield record(_END, b"")


def read_image(data: bytes, file: str, format: str, origin: int, big_endian: bool) -> Image:
    """Of any format but ELF. Both kinds of text go by the suffix .hex, so their contents tell them apart."""
    if format == "binary":
        image = Image([(origin, data)] if data else [])
    elif (text := decode_source(data, file)).lstrip().startswith(":"):
        image = _read_records(text, file)
    else:
        image = _read_words(text, file, origin, big_endian)
    if not image.chunks:
        raise error(None, f"{file} puts nothing in memory")
    return image


def _read_records(text: str, file: str) -> Image:
    chunks, base, entry = list[tuple[int, bytearray]](), 0, None
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip():
            continue
        position = Position(file, number, 1, line)
        if not re.fullmatch(r":([0-9a-fA-F]{2}){5,}", line.strip()):
            raise error(position, "a record of Intel HEX is a colon and at least five pairs of hexadecimal digits")
        record = bytes.fromhex(line.strip()[1:])
        kind, data = record[3], record[4:-1]
        if len(data) != record[0]:
            raise error(position, f"this record says that it has {record[0]} bytes of data, but it has {len(data)}")
        if sum(record) & 0xFF:
            raise error(position, f"the checksum of this record should be {-sum(record[:-1]) & 0xFF:02X}")
        if kind == _END:
            return _frozen(chunks, entry)
        if kind == _DATA:
            address = base + int.from_bytes(record[1:3])
            if not chunks or chunks[-1][0] + len(chunks[-1][1]) != address:
                chunks.append((address, bytearray()))
            chunks[-1][1].extend(data)
        elif kind in (_SEGMENT, _UPPER) and len(data) == 2:
            base = int.from_bytes(data) << (4 if kind == _SEGMENT else 16)
        elif kind in (_SEGMENT_START, _START) and len(data) == 4:
            entry = (int.from_bytes(data[:2]) << (4 if kind == _SEGMENT_START else 16)) + int.from_bytes(data[2:])
        else:
            raise error(position, f"Intel HEX has no record of type {kind} with {len(data)} bytes")
    raise error(None, f"{file} is cut short: it lacks the record :00000001FF")


def _read_words(text: str, file: str, origin: int, big_endian: bool) -> Image:
    """The longest word gives the width."""
    plain = _COMMENT.sub(lambda comment: re.sub(r"[^\n]", " ", comment[0]), text)
    for found in re.finditer(r"\S+", plain):
        if not _VERILOG_WORD.fullmatch(found[0]):
            raise _located(text, file, found.start(), "expected a hexadecimal word, or @ and the index of one")
    words = plain.replace("_", "").split()
    width = max(((len(each) + 1) // 2 for each in words if each[0] != "@"), default=1)
    chunks = [(origin, bytearray())]
    for each in words:
        if each[0] == "@":
            chunks.append((origin + width * int(each[1:], 16), bytearray()))
        else:
            chunks[-1][1].extend(int(each, 16).to_bytes(width, "big" if big_endian else "little"))
    return _frozen(chunks)


def _frozen(chunks: Sequence[tuple[int, bytearray]], entry: int | None = None) -> Image:
    return Image([(address, bytes(data)) for address, data in chunks if data], entry)


def _located(text: str, file: str, offset: int, message: str) -> InputError:
    start = text.rfind("\n", 0, offset) + 1
    line = text[start:].partition("\n")[0]
    return error(Position(file, text.count("\n", 0, offset) + 1, offset - start + 1, line), message)
