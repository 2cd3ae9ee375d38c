"""Define a policy and what it is made of: value functions, the horizon and the risk measure."""
