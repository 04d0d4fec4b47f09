"""The results that an earlier release got wrong, each as narrowly as it can be stated.

Each `manifest.REVISION` has a file of its own, and a release that corrects results adds one.
docs/how-to/upgrading.md lists the same corrections for users.
"""

from . import revision_1, revision_2

CORRECTIONS = (*revision_1.CORRECTIONS, *revision_2.CORRECTIONS)
