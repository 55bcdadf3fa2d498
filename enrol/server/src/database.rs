//! A server's SQLite file, which it shares with the commands that run beside it.

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, TransactionBehavior};

use crate::files;

/// Long enough to sit out a large import.
const BUSY_TIME: Duration = Duration::from_secs(25);

pub(crate) struct Schema {
    pub(crate) role: &'static str,
    /// Of version 1.
    pub(crate) tables: &'static str,
    /// What leads from each version to the next.
    pub(crate) migrations: &'static [&'static str],
}

#[derive(Clone)]
pub(crate) struct Database {
    writer: Arc<Mutex<Connection>>,
    /// Apart from the writer, which may have to wait for another process.
    reader: Arc<Mutex<Connection>>,
}

impl Database {
    /// Makes the file if need be, but only in a folder of the right kind, so that a typing error is noticed.
    pub(crate) fn open(dir: &Path, schema: &Schema) -> Result<Self> {
        ensure!(
            role_of(dir) == Some(schema.role),
            "{} is not the folder of a {} server: give --dir the one that `enrol-server hierarchy` made",
            dir.display(),
            schema.role
        );
        let path = dir.join(format!("{}.db", schema.role));
        let open = || connect(&path, schema).with_context(|| format!("cannot use {}", path.display()));
        Ok(Self { writer: Arc::new(open()?.into()), reader: Arc::new(open()?.into()) })
    }

    /// Never waits for a change that is under way.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        work(&self.reader.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Lets `work` fill temporary tables for a later [`change`](Self::change), while others go on writing.
    pub(crate) fn prepare<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.transact(TransactionBehavior::Deferred, work)
    }

    /// Does all of `work` or none. It is on the disk when this returns.
    pub(crate) fn change<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.transact(TransactionBehavior::Immediate, work)
    }

    fn transact<T>(
        &self,
        behaviour: TransactionBehavior,
        work: impl FnOnce(&Connection) -> Result<T>,
    ) -> Result<T> {
        let mut connection = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = connection.transaction_with_behavior(behaviour)?;
        let outcome = work(&transaction)?;
        transaction.commit()?;
        Ok(outcome)
    }
}

/// Keeps a wait for the disk away from the threads that serve connections.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
}

fn role_of(dir: &Path) -> Option<&'static str> {
    let marks = [
        (files::LICENCE_CA_KEY, "registration"),
        (files::LICENCE_CA, "service"),
        (files::SERVER_CERTIFICATE, "central"),
    ];
    marks.into_iter().find(|(file, _)| dir.join(file).exists()).map(|(_, role)| role)
}

fn connect(path: &Path, schema: &Schema) -> Result<Connection> {
    // Closing a file drops all of this process's locks on it, so one that exists is left to SQLite.
    match OpenOptions::new().write(true).create_new(true).mode(files::SECRET).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => return Err(error.into()),
        created => drop(created),
    }
    let mut connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIME)?;
    connection.set_prepared_statement_cache_capacity(32);
    let version =
        |connection: &Connection| connection.pragma_query_value(None, "user_version", |row| row.get(0));
    let found: usize = version(&connection)?;
    let latest = 1 + schema.migrations.len();
    ensure!(found <= latest, "it has format version {found} and was left as it is: it needs a newer release");
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")?;
    if found < latest {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have been quicker.
        let done = version(&transaction)?;
        for (index, step) in [schema.tables].iter().chain(schema.migrations).enumerate().skip(done) {
            transaction.execute_batch(step)?;
            transaction.pragma_update(None, "user_version", index + 1)?;
        }
        transaction.commit()?;
    }
    Ok(connection)
}

/// Short forms of rusqlite's calls, with each statement compiled once.
pub(crate) trait Queries {
    fn run(&self, sql: &str, values: impl rusqlite::Params) -> Result<usize>;

    fn all<T>(&self, sql: &str, values: impl rusqlite::Params) -> Result<Vec<T>>
    where
        T: for<'a> TryFrom<&'a rusqlite::Row<'a>, Error = rusqlite::Error>;

    fn first<T>(&self, sql: &str, values: impl rusqlite::Params) -> Result<Option<T>>
    where
        T: for<'a> TryFrom<&'a rusqlite::Row<'a>, Error = rusqlite::Error>,
    {
        Ok(self.all(sql, values)?.into_iter().next())
    }

    fn any(&self, sql: &str, values: impl rusqlite::Params) -> Result<bool> {
        Ok(self.first::<(i64,)>(sql, values)?.is_some())
    }
}

impl Queries for Connection {
    fn run(&self, sql: &str, values: impl rusqlite::Params) -> Result<usize> {
        Ok(self.prepare_cached(sql)?.execute(values)?)
    }

    fn all<T>(&self, sql: &str, values: impl rusqlite::Params) -> Result<Vec<T>>
    where
        T: for<'a> TryFrom<&'a rusqlite::Row<'a>, Error = rusqlite::Error>,
    {
        Ok(self.prepare_cached(sql)?.query_map(values, |row| T::try_from(row))?.collect::<Result<_, _>>()?)
    }
}
