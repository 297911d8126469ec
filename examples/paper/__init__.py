"""The experiments of Rimella and Whiteley (JMLR 23, 2022). Run `python -m examples.paper`."""
