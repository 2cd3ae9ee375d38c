"""This exists only so that files of format 1 open: they name a PolicyControl by the module that it was in."""
