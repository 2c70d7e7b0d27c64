"""Radios and network interfaces: SoapySDR, rtl_tcp and TUN."""
