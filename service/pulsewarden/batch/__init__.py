"""`score` on files: one, or a hospital's back catalogue on many cores or machines.

    catalogue -> a task for each recording -> here, in a child process, or on a cluster -> tables

Wherever a task runs, `job.ScoringJob.score` makes its rows, so they are the same every way.
"""
