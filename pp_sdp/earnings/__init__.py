"""What each storage earns, and what more of it would be worth.

`accounts` adds up the money along paths, `capacity` finds the worth of the limits, and `table` puts the two together.
"""
