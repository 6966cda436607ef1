import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` puts the working folder first, where a file such as random.py would replace Python's own.
    if not sys.flags.safe_path and Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
        del sys.path[0]

    from simlink.cli import main

    main()
