"""Radios, through the C interface of SoapySDR."""
