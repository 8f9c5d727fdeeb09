"""Chargers, whose readings belong to transactions: OCPP 1.6, OCPP 2.0.1 and EVerest.

A protocol (`ocpp`, `everest`) says what a message means and which transaction it is about. The
`ledger` remembers transactions and hands their samples on. `source` joins the two to a mapping.

- A transaction whose end is lost ends at the next start on its connector, or after a silence. If
  more of it comes after that, the rest is a second charge of the same battery.
- A card that stops a charge counts as its token only if the start was missed.
- Of two charges under one token at one time, the one that ends later stands alone.
- OCPP 2.0.1 names the EVSE once. If that event was missed, the charge stands alone.
- Clock-aligned readings among periodic ones are dropped, as they may be averages.
- A temperature counts only at the location `EV`, since OCPP 1.6 otherwise means the outlet.
- EVerest passes through `FinishedEV` when it pauses, so that state ends no charge.
- Where no start is heard, readings that resume after a long break begin a new charge, because
  another vehicle may have come.
"""
