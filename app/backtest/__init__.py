"""Tests the risk forecast, the warnings and the exit rule against stored history.

The exit rule, from the paper by Xu, Tian and Qin, is out of the market on the day after each
downside alert.
"""
