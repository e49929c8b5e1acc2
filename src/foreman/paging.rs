//! Whole REST lists. A list is returned complete, or not at all.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::client::Call;
use super::{Client, Error};

pub(super) const MAX_RECORDS: usize = 1_000_000;

#[derive(Deserialize)]
pub(super) struct ListPage<T> {
    /// What the search matched. `total` ignores the search.
    pub subtotal: usize,
    pub results: Vec<T>,
}

pub(super) trait ListItem: DeserializeOwned {
    /// Enough to need few requests, and few enough for each to take a second or two.
    const PER_PAGE: usize = 1000;

    fn key(&self) -> u64;
}

impl Client {
    pub(super) async fn list<T: ListItem>(&self, call: Call) -> Result<Vec<T>, Error> {
        match self.list_once(&call).await {
            Err(Error::Changing(_)) => self.list_once(&call).await,
            result => result,
        }
    }

    /// Pages are offsets, so a record that is deleted meanwhile makes another one slip through.
    /// The counts show it.
    async fn list_once<T: ListItem>(&self, call: &Call) -> Result<Vec<T>, Error> {
        let page = |number: usize| {
            let call =
                call.clone().query("order", "id").query("per_page", self.per_request(T::PER_PAGE));
            self.read::<ListPage<T>>(call.query("page", number))
        };
        let ListPage { subtotal, results: mut records } = page(1).await?;
        if subtotal > MAX_RECORDS {
            let cause = format!("it lists more than the limit of {MAX_RECORDS} records");
            return Err(Error::BadResponse { call: call.name(), cause });
        }
        // The first page shows the size that the server really uses.
        let last = if records.is_empty() { 1 } else { subtotal.div_ceil(records.len()) };
        let mut pages = stream::iter(2..=last).map(page).buffered(self.settings.concurrency);
        while let Some(page) = pages.try_next().await? {
            if page.subtotal != subtotal || records.len() >= subtotal {
                return Err(Error::Changing("a list in Foreman"));
            }
            records.extend(page.results);
        }
        records.sort_by_key(T::key);
        records.dedup_by_key(|record| record.key());
        if records.len() != subtotal {
            return Err(Error::Changing("a list in Foreman"));
        }
        Ok(records)
    }

    /// Runs `read` for each item, as many at a time as `concurrency` allows.
    pub(super) async fn each<I, T, F: Future<Output = Result<T, Error>>>(
        &self,
        items: impl IntoIterator<Item = I>,
        read: impl FnMut(I) -> F,
    ) -> Result<Vec<T>, Error> {
        stream::iter(items)
            .map(read)
            .buffer_unordered(self.settings.concurrency)
            .try_collect()
            .await
    }
}
