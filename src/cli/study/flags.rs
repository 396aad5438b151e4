//! The flags that ask for a study.

use std::path::PathBuf;

use crate::Model;
use crate::cli::values;
use crate::study::Study;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Studies")]
pub struct StudyFlags {
    /// Run the model N times with different seeds, and give each result's mean and confidence interval
    #[arg(long, value_name = "N", value_parser = values::whole::<u64>)]
    replications: Option<u64>,
    /// Try each of these values of one of the model's flags; several make a grid [default: 10 replications of each]
    #[arg(long, value_name = "NAME=A,B,C")]
    sweep: Vec<String>,
    /// Add replications until every interval, or that of one result, is within this share of its mean, such as 1%
    #[arg(long, value_name = "[RESULT=]SHARE", value_parser = precision)]
    precision: Vec<Precision>,
    /// Where --precision gives up [default: 10000]
    #[arg(long, value_name = "N", value_parser = values::whole::<u64>)]
    max_replications: Option<u64>,
    /// How often an interval is to hold the true mean [default: 95%]
    #[arg(long, value_name = "SHARE", value_parser = values::share)]
    confidence: Option<f64>,
    /// Write the means and intervals as CSV, or to stdout for `-`
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Write each run's results as CSV, or to stdout for `-`
    #[arg(long, value_name = "FILE")]
    pub runs_csv: Option<PathBuf>,
}

/// One `--precision`.
#[derive(Clone)]
struct Precision {
    /// The result that it is for; `None` for all.
    result: Option<String>,
    share: f64,
}

fn precision(text: &str) -> Result<Precision, String> {
    let (result, share) = text.rsplit_once('=').unzip();
    Ok(Precision { result: result.map(str::to_owned), share: values::share(share.unwrap_or(text))? })
}

impl StudyFlags {
    pub fn is_wanted(&self) -> bool {
        self.replications.is_some() || !self.sweep.is_empty() || !self.precision.is_empty()
    }

    pub fn refuse_without_study(&self) -> anyhow::Result<()> {
        let flags = [
            ("max-replications", self.max_replications.is_some()),
            ("confidence", self.confidence.is_some()),
            ("csv", self.csv.is_some()),
            ("runs-csv", self.runs_csv.is_some()),
        ];
        let given = flags.into_iter().find(|(_, is_given)| *is_given);
        given.map_or(Ok(()), |(flag, _)| {
            anyhow::bail!("--{flag} needs --replications, --sweep or --precision")
        })
    }

    pub fn apply<M: Model>(&self, mut study: Study<M>) -> Study<M> {
        if let Some(replications) = self.replications {
            study = study.replications(replications);
        }
        if let Some(max_replications) = self.max_replications {
            study = study.max_replications(max_replications);
        }
        if let Some(confidence) = self.confidence {
            study = study.confidence(confidence);
        }
        for precision in &self.precision {
            study = match &precision.result {
                Some(result) => study.precision_of(result, precision.share),
                None => study.precision(precision.share),
            };
        }
        study
    }
}
