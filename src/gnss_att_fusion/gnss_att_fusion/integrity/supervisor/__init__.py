"""The supervisor: the only code that resets the filter, widens its covariance or changes its mode.

`Supervisor` runs a control for each kind of measurement. A control asks its aid for a measurement, passes it through an
innovation gate, and on a conflict asks the witnesses whose fault it is. `Remedies` holds all that may be done about it,
`SupervisorMemory` what outlasts one alignment, and `Appraisal` says what can be published.
"""
