# One object, and how well it is attested.

Detection detection

# The defense does not judge single objects.
uint8 UNCHECKED=0
# Two vehicles or more see it.
uint8 CONFIRMED=1
# One vehicle sees it, and nobody contradicts that.
uint8 SEEN_BY_ONE=2
# Credible vehicles disagree on it.
uint8 DISPUTED=3
# Nobody sees it now. It is carried forward from the past.
uint8 PREDICTED=4
# It was claimed, and is held to be false. No other topic has it. Do not drive by it.
uint8 REJECTED=5
uint8 status

# That it exists. NaN when unchecked.
float64 probability
# The vehicles that see it, and those that see its spot and not the object.
string[] seen_by
string[] denied_by
