"""The thresholds that the study and the live alerts share. The daemon loads nothing else of this package."""

#: Snow settles if the air has been this cold, and a cover takes this share of the output at least.
FROST_C, LEAST_COVER = 1.5, 0.25
#: A charge controller holds the array back from the float voltage up, which is some 6 % under the charge's end.
FULL_VOLTAGE = 0.93
