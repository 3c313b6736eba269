"""The path from a count to a SET. Read `main`, `topics`, `counts_in`, `decision_loop` and `controller_loop` in turn."""
