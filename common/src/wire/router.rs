//! A server's verbs and their handlers.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::message::{UnknownOptions, decode};
use super::request::Shape;
use super::{Body, Command, Response};
use crate::Result;

type Handler<S> =
    Box<dyn Fn(Arc<S>, &[String], Body) -> Result<BoxFuture<'static, Result<Response>>> + Send + Sync>;

pub struct Router<S> {
    pub(super) state: Arc<S>,
    pub(super) routes: HashMap<&'static str, (Shape, Handler<S>)>,
}

impl<S: Send + Sync + 'static> Router<S> {
    pub fn new(state: Arc<S>) -> Self {
        Self { state, routes: HashMap::new() }
    }

    /// Serves a command that has no content either way.
    pub fn on<C, F>(self, handler: impl Fn(Arc<S>, C) -> F + Send + Sync + 'static) -> Self
    where
        C: Command,
        F: Future<Output = Result<C::Reply>> + Send + 'static,
    {
        self.on_content(move |state, command, _| {
            handler(state, command).map(|reply| Ok(Response::new(&reply?)))
        })
    }

    /// Serves a command that takes content, or answers with content or a list.
    pub fn on_content<C, F>(mut self, handler: impl Fn(Arc<S>, C, Body) -> F + Send + Sync + 'static) -> Self
    where
        C: Command,
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        let handler: Handler<S> = Box::new(move |state, fields, content| {
            Ok(handler(state, decode(fields, UnknownOptions::Refuse)?, content).boxed())
        });
        let earlier = self.routes.insert(C::VERB, (Shape::of::<C>(), handler));
        assert!(earlier.is_none(), "{} has two handlers", C::VERB);
        self
    }

    /// For commands that it serves, which are frequent and do little before they end or wait. Each begins in its
    /// connection's task, gets one of its own only if it waits, and stays in [its lane](crate::lanes).
    pub fn with_brief(mut self, verbs: &[&str]) -> Self {
        for &verb in verbs {
            self.routes.get_mut(verb).expect("a brief verb has its handler").0.is_brief = true;
        }
        self
    }
}
