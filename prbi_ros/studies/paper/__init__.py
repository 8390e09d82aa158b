"""The report of `prbi reproduce`: the paper's tables and figures, its numbers beside ours."""
