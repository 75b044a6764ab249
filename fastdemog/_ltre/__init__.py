"""Transient LTREs of observed time series and posterior draws."""
