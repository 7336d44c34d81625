"""The protocols in which the bridge reads and writes controllers."""
