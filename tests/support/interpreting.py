"""Running C-- text on the interpreter, straight after lowering."""

from fuzz.harness import interpret_text


def printed(body, declarations="", **options):
    """The numbers that a body of `main` hands to `show`."""
    outcome = interpret_text(
        f"""import printf; export main;
        section "rodata" {{ format: bits8[] "%d \\0"; }}
        show(bits32 x) {{ foreign "C" printf(format, x); return; }}
        {declarations}
        foreign "C" main() {{ {body} return (0); }}""",
        **options,
    )
    assert outcome.fault is None
    return [int(each) for each in outcome.output.split()]
