"""Chaos, tori and heteroclinic cycles, which only a long run can show."""
