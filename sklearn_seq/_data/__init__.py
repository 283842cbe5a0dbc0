"""Users' data as integer codes, and weights with the cases behind them.

- `frames` and `sequences` take the user's containers apart into columns, and put them together.
- `labels` gives each column an alphabet and codes. `encoding` is what all encoded rows share, and
  `table` encodes rows of fixed width.
- `unknown`, `words` and `step_names` notice input that is probably not meant as it is read.
- `weights` and `resampling` say which cases weighted rows stand for.
- `follow_up` describes entry and absorption, `state_grid` lays states out for plots and reports,
  and `given` checks probabilities that users supply.
"""
