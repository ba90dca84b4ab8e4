"""Measures pulse models and their peers against labels. Models run through the streaming engine.

A `Method` (a model or a peer) judges one record and gives a `Judgement`. A `RecordReference` holds
what is known of that record, including its labels, the `Truth`. A `Trial` pairs one method's
judgements with the references of a data set, and computes the measures. `assessment.assess` runs
all of this for one data set.
"""
