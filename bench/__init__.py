"""The benchmarks. `npm run bench` runs each module in the Python environment that it needs."""
