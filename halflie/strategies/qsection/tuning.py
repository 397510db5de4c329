"""The constants of q-sectioning, by step.

Changes in time are those that benchmarks/tuning_strategies.py measures, to about 3%. None of the
values tried there made a search fail. A "judgement" is a value that no measurement singles out.
"""

import math

# --- Choosing q

# The best q in the game is near 3, unless another fits the precision better in whole levels.
GAME_QS = range(2, 13)
# On optics the one with the least predicted time is taken. Each is at most 1.5 times the last.
CANDIDATE_QS = (2, 3, 4, 5, 6, 8, 12, 16)
# Points cost the same however they are grouped, but for the hops between the groups.
POINT_QS = (2, 3)

# --- Levels

# The probability at which a section is verified. A wrong descent can be undone, so the optimum is
# flat: from 0.8 to 0.97 the time changes by 4% at most.
VERIFIED = 0.9
# A descent is undone when its cell's probability falls below this, or near an edge when the next
# section is so many times likelier. Halving or doubling either changes the time by 3% at most.
ABANDONED = 0.3
NEIGHBOUR_ODDS = 2
# A section's test reaches this far past its edges. Halving or doubling it changes nothing.
MARGIN_SIGMAS = 2
# Narrower sections look alike to a photon. Half of this takes 6% longer, and twice it no longer.
FINEST_SIGMAS = 2.0
# Keeps blocks from shrinking to one exposure on a rig that states no overhead. A judgement.
LEAST_BLOCK_OVERHEAD_S = 1e-3
# Blocks that stop at a photon may be longer. Halving or doubling this changes the time by under 1%.
NOISELESS_BLOCK_FACTOR = 2
# An answer this wide is ten cells of the posterior's mesh, and needs no closer look.
COARSE_SIGMAS = 8.0
# Wide windows cannot tell glow from a spot, so a shaped beam that finds it so often paints points.
# A judgement: once may be a speck of dirt.
GLOW_BEFORE_POINTS = 2

# --- Checking the shape

# A smaller field has no room for a spot, 3 sigmas each way, and its surroundings.
SHAPE_FIELD_SIGMAS = 6.0
# From the emitter in a round. Half as many save 5% on a clean field, and twice as many cost 30%.
SHAPE_PHOTONS = 60
# Background calls for more: at the spot's half height, b doubles the variance when it is s / 2.
SHAPE_BACKGROUND_WEIGHT = 2
# Bounds the light spent on a spot near the threshold. A judgement; clean fields need two at most.
SHAPE_ROUNDS = 5
# The dimmest spot that counts as the emitter, as a share of the signal: where find all cuts too.
DIMMEST_SHARE = 0.4
# In standard errors from that threshold. Accepting at 1 saves nothing, and at 4 costs 39%.
# Rejecting rules a place out for good, so it may err only once in 700.
ACCEPT_ERRORS = 2
REJECT_ERRORS = 3
# On the flat top of a spot this much wider than the rig says, the posterior would be too sure.
# A judgement.
TOO_WIDE = 1.3
# Nearer the field's rim than this only one flank shows, which cannot fix a fit. The peak must then
# be so many times brighter than arms of this half-width along the axes. Halving or doubling any
# of the three changes the time by 1% at most.
RIM_SIGMAS = 1.5
RIM_CONTRAST = 2
ARM_HALF_WIDTH_SIGMAS = 2
# The arms begin where the spot has fallen to exp(-3 ** 2 / 2) = 1%.
ARM_START_SIGMAS = 3

# --- Finishing

# The information on position in a second goes as x ** 2 exp(-x ** 2 / 2), which peaks here.
FLANK_SIGMAS = math.sqrt(2)
# The flanks' light comes in so many parts, so that the aim improves between them. A judgement: at
# the presets' precision, 2 and 6 take the same time.
PINNING_ROUNDS = 3
# What an emitter between the last points is taken to give, as a share of the signal. On an empty
# field half of this takes 7% longer, and twice it no less.
LEFTOVER_GAIN = 0.5
