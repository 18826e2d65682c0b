"""Puts the changes of a feed into the order in which the database made them."""
