"""What can be done with any plugin's result, knowing only the shape of its model.

`shape` says where time lies in a result. `periods` picks a range of it or shifts it, `parts` cuts
a large result up, and `stored` reads one back. `tabulation` finds its tables, which `frames` gives
to pandas and `csv_text` writes out.
"""
