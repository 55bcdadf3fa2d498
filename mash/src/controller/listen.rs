use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};

/// Runs `handle` for each connection, at most `limit` at once. Beyond that the oldest gives way, so that idle
/// connections lock nobody out. Dropping the future ends them all.
pub async fn accept_bounded<F>(
    listener: TcpListener,
    limit: usize,
    handle: impl Fn(TcpStream) -> F,
) -> Infallible
where
    F: Future<Output = ()> + Send + 'static,
{
    let mut tasks = JoinSet::new();
    let mut oldest_first = VecDeque::<AbortHandle>::new();
    loop {
        let tcp = match listener.accept().await {
            Ok((tcp, _)) => tcp,
            Err(error) => {
                log::warn!("cannot accept a connection: {error}");
                // Most likely we are out of descriptors, and an immediate retry would spin.
                tokio::time::sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        oldest_first.retain(|task| !task.is_finished());
        if oldest_first.len() >= limit
            && let Some(oldest) = oldest_first.pop_front()
        {
            oldest.abort();
        }
        oldest_first.push_back(tasks.spawn(handle(tcp)));
    }
}
