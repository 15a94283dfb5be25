"""The `calibrate` commands, and the estimators behind them."""
