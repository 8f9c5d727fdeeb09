"""Chargers, whose readings belong to transactions: OCPP 1.6, OCPP 2.0.1 and EVerest.

A protocol (`ocpp`, `everest`) says what a message means and which transaction it is about. The
`ledger` remembers transactions and hands their samples on. `source` joins the two to a mapping.
"""
