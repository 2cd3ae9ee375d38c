"""Write a policy to the net, read it back, and check that it still fits the net."""
