"""Forecasts risk and tests the forecasts, on arrays.

None of this comes from the paper by Xu, Tian and Qin that `detector` implements.
"""
