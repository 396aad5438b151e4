//! What the command line can do with a model, and which flags it therefore loses.

/// Which [abilities](super::abilities) a model has, without its type.
#[derive(Clone, Copy)]
pub(super) struct Features {
    pub check: bool,
    /// Whether its events can be shown, in errors and in a trace.
    pub events: bool,
    pub lazy: bool,
    pub checkpoints: bool,
    pub listen: bool,
    pub ranks: bool,
    pub digest: bool,
    /// Whether its output can be printed without rows of its own.
    pub print: bool,
    /// Whether its output is anything but `()`.
    pub emits: bool,
}

impl Features {
    /// What the model's types would need for `flag`, if they lack it.
    pub fn missing_for(&self, flag: &str) -> Option<&'static str> {
        let (has, need) = match flag {
            "check" => (self.check, "`Debug` on the model's State, Event and Output"),
            "trace" | "trace-lp" | "trace-from" | "trace-until" | "trace-format" => {
                (self.events, "`Debug` on the model's Event")
            }
            "lazy" => (self.lazy, "`Clone` and `PartialEq` on the model's Event"),
            "checkpoint" | "checkpoint-every" | "resume" => {
                (self.checkpoints, "serde's `Serialize` and `Deserialize` on the model's State and Event")
            }
            "listen" | "paused" | "patience" | "max-clients" | "token" | "token-file" => (
                self.listen,
                "serde's `Serialize` on the model's State and Output, and `Deserialize` on its Event",
            ),
            _ => return None,
        };
        (!has).then_some(need)
    }
}
