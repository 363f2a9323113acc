//! The real binary under real clients and faults. One test binary, because each costs a link.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

mod accounts;
mod admin_cli;
mod admin_groups;
mod admin_pages;
mod api;
mod api_mail;
mod backup;
mod browser;
mod console;
mod contacts;
mod crash;
mod drive;
mod drive_browser;
mod drive_model;
mod drive_pages;
mod drive_rules;
mod drive_sharing;
mod faults;
mod framing;
mod harness;
mod healing;
mod mail_lists;
mod mail_lists_browser;
mod mail_search;
mod mail_settings;
mod migrate;
mod network;
mod orders;
mod outbox;
mod protocol;
mod reading;
mod recover;
mod smtp;
mod startup;
mod storage;
mod transfer;
mod web_safety;
mod webdav;
mod webdav_cases;
mod webdav_clients;
mod webdav_shares;
mod webmail;
mod webmail_browser;
mod writing;
