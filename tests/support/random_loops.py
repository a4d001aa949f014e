"""The released spelling of `python -m fuzz.loops`."""

from fuzz.loops import main

if __name__ == "__main__":
    raise SystemExit(main())
