"""The compiled step. It knows shapes and arrays, and nothing of graphs, tables or emissions."""
