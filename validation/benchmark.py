"""The benchmark and the ablation: `python validation/benchmark.py [PART...]`."""

from benchmarks.parts import main

if __name__ == "__main__":
    main()
