"""Pages, figures and tables, drawn from the files of a run or a study.

``run``, ``study`` and ``hindsight`` are the subjects. The modules beside them are what they share.
"""
