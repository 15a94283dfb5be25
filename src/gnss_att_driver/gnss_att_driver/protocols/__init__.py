"""Receiver protocols as pure functions of bytes: u-blox UBX, NovAtel and RTCM 3. Nothing here does any I/O."""
