"""What `[recipe.crops]` may say."""

from pydantic import BaseModel, ConfigDict, Field


class CropSettings(BaseModel):
    """How crops are drawn and altered. A spread is the standard deviation of a log factor.

    Attributes:
        minutes: Scored minutes in a crop; the model's context comes on top.
        warp: Time runs up to this much faster or slower (log factor), and the labels with it.
        gain: Spread of the size of heart-rate swings.
        step_gain: Further spread of the size of beat-to-beat changes. For a wave series of the ECG
            alone it is that of heart-rate swings, as `gain` there is that of each channel's size.
        level: Standard deviation of a shift of the level channel.
        noise: Largest timing noise, as a standard deviation of log RR.
        missed_beats: Chance that a crop gets scattered replaced intervals.
        gaps: Chance that a crop loses its start, its end or a stretch inside.
        sensor_off: Chance that each sensor is taken away from a crop.
        faults: Chance that a crop's signals get the faults of real wear before they become
            features: lost, false and early beats, dropouts, noise, slack belts, shallower events.
        made_events: Chance that hypopneas and apneas are laid over a crop's quiet breathing.
        cohort_weights: How much more often a minute of each named cohort is drawn.
        label_shifts_s: For each named cohort, how much later than their minute its labels lie.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    minutes: int = Field(default=32, gt=0)
    warp: float = Field(default=0.3, ge=0)
    gain: float = Field(default=0.4, ge=0)
    step_gain: float = Field(default=0.3, ge=0)
    level: float = Field(default=0.3, ge=0)
    noise: float = Field(default=0.006, ge=0)
    missed_beats: float = Field(default=0.2, ge=0, le=1)
    gaps: float = Field(default=0.2, ge=0, le=1)
    sensor_off: float = Field(default=0.15, ge=0, le=1)
    faults: float = Field(default=0.0, ge=0, le=1)
    made_events: float = Field(default=0.0, ge=0, le=1)
    cohort_weights: dict[str, float] = {}
    label_shifts_s: dict[str, float] = {}
