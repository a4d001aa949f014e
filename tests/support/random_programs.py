"""The released spelling of `python -m fuzz.programs`."""

from fuzz.programs import main

if __name__ == "__main__":
    raise SystemExit(main())
