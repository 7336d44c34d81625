"""The IEC 62325 documents that a provider of reserves exchanges with the Nordic system operators.

`profiles` has each operator's codes and limits. `bids` turns offers into the single bids that an operator takes,
`writing` spells what is sent, and `reading` turns what arrives into the models of `messages`. Nothing here reads a
clock or sends anything.
"""
