"""How shots combine: series, editing, add-subtract and metabolite cycling.

Start at `sorter`, which goes by the user's word, then by `declared`, and then by `patterns`.
"""
