"""Pages, figures and tables, drawn from the files of a run or a study."""
