"""Recordings in the folder layout of OPV2V, which V2XSet and V2V4Real share."""
