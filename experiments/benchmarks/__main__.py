"""Every benchmark, or those named: python -m experiments.benchmarks [NAME...]."""

import argparse
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    known = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"harness"})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(known)}")
    for name in parser.parse_args().names or known:
        print(f"\n### {name}\n", flush=True)
        # A process each, so that one's memory and threads do not slow the next.
        subprocess.run([sys.executable, "-m", f"experiments.benchmarks.{name}"], check=True)
