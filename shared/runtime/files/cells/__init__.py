"""From a cell's text to its type. Text that does not fit exactly gives NULL: nothing is rounded, cut or guessed."""
