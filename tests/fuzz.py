"""Mutates models and data files for as long as asked: `python tests/fuzz.py SECONDS [FIRST_SEED]`."""

import sys
import tempfile
import time
import traceback
from pathlib import Path

from frontend.test_errors import check_mutant
from importers.test_mutants import check_mutant_file
from lems_files.test_mutated_files import check_mutant_xml

if __name__ == "__main__":
    deadline, first = time.monotonic() + float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1000
    seed, findings = first, 0
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            seed += 1
            try:
                check_mutant(seed, compile_too=seed % 50 == 0)
                check_mutant_xml(seed, Path(folder))
                for table_seed in range(10 * seed, 10 * seed + 10):
                    check_mutant_file(table_seed, Path(folder))
            except Exception:
                findings += 1
                print(f"seed {seed}:\n{traceback.format_exc(limit=-3)}", flush=True)
    print(f"{seed - first} models, {10 * (seed - first)} data files, {findings} findings")
    sys.exit(bool(findings))
