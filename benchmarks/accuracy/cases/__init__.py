"""The cases, by theme. Each public function makes one; made-up values are illustrative.

In the derivations N is the count, and Mₚ the total of the p-th power over the members.
"""
