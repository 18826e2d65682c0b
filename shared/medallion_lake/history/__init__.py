"""`HistoryTable`, the one writer of a history, and the planners that turn each kind of input into its edits."""
