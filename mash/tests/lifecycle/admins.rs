use mash::controller::admin::{Admin, Permission, Refusal, Terms};
use mash::controller::{Error, Removal, Target};
use mash::discovery::Service;
use mash::qr::{QrPayload, SetupCode};
use mash::{pase, pki, tls};

use crate::world::{START, World, Zone, until};

const DAYS: u16 = 10;

async fn invite(world: &World, zone: &Zone, permissions: &[Permission]) -> Target {
    let mut target = Target::new(zone.invite(&Terms::new(permissions, DAYS)).unwrap());
    let mut browser = world.options().discovery.browse(Service::Controller).unwrap();
    while browser.current().is_empty() {
        browser.changed().await;
    }
    target.address = Some(browser.current()[0].addresses[0]);
    target
}

/// Pairs an app, with `user` as what happens once the owner asks.
async fn pair_while(
    world: &World,
    zone: &Zone,
    target: &Target,
    user: impl FnOnce(),
) -> Result<Admin, Error> {
    let asked = || zone.status().invitation.is_some_and(|open| open.asking.as_deref() == Some("Phone"));
    let answer = async {
        until("the owner asks its user", asked).await;
        user();
    };
    let options = world.options();
    tokio::join!(Admin::pair(target, "Phone", &options), answer).0
}

pub(crate) async fn pair(world: &World, zone: &Zone, permissions: &[Permission]) -> Admin {
    let target = Target::new(zone.invite(&Terms::new(permissions, DAYS)).unwrap());
    pair_while(world, zone, &target, || drop(zone.answer(true).unwrap())).await.unwrap()
}

async fn served(world: &World) -> Zone {
    let mut zone = world.zone();
    zone.start_serving().await;
    zone
}

fn refusal<T: std::fmt::Debug>(outcome: Result<T, Error>) -> Refusal {
    let Err(Error::Admin(refusal)) = outcome else { panic!("no refusal: {outcome:?}") };
    refusal
}

#[tokio::test]
async fn a_token_has_its_terms_and_outlives_a_restart_of_the_owner() {
    let world = World::new();
    let (mut zone, charger, id) = world.home().await;
    zone.start_serving().await;
    let admin = pair(&world, &zone, &[Permission::Remove]).await;
    assert_eq!((admin.permissions(), admin.expires_at()), (&[Permission::Remove][..], START + 10 * 86_400));

    let mut zone = world.reopen(zone.stop()).await;
    zone.start_serving().await;
    assert_eq!(admin.remove(id, &world.options()).await.unwrap(), Removal::Done);
    assert!(zone.ids().is_empty() && charger.status().zones.is_empty());
}

#[tokio::test]
async fn an_underpowered_expired_or_revoked_token_is_told_why_and_changes_nothing() {
    let world = World::new();
    let (mut zone, _member, id) = world.home().await;
    zone.start_serving().await;
    let (waiting, options) = (world.charger().await, world.options());
    let (adder, remover) = (
        pair(&world, &zone, &[Permission::Commission]).await,
        pair(&world, &zone, &[Permission::Remove]).await,
    );

    assert_eq!(refusal(adder.remove(id, &options).await), Refusal::Permission);
    assert_eq!(refusal(remover.commission(&waiting.target(), &options).await), Refusal::Permission);
    zone.revoke_admin(remover.id()).unwrap();
    assert_eq!(refusal(remover.remove(id, &options).await), Refusal::Revoked);
    world.pass_days(DAYS.into());
    assert_eq!(refusal(adder.commission(&waiting.target(), &options).await), Refusal::Expired);

    assert_eq!((zone.ids(), zone.status().revoked), (vec![id], vec![]));
    assert!(waiting.status().zones.is_empty());
}

#[tokio::test]
async fn an_admin_refuses_the_owner_of_another_zone() {
    let world = World::new();
    let ours = served(&world).await;
    let mut admin = pair(&world, &ours, &[Permission::Commission]).await;
    ours.stop();
    until("our owner is gone", || world.announced(Service::Controller).is_empty()).await;
    let (other, charger) = (served(&world).await, world.charger().await);
    admin.set_owner_address(invite(&world, &other, &[Permission::Commission]).await.address.unwrap());

    let outcome = admin.commission(&charger.target(), &world.options()).await;
    assert!(
        matches!(outcome, Err(Error::Tls(tls::Error::Certificate(pki::Error::OtherZone)))),
        "{outcome:?}"
    );
    assert!(other.ids().is_empty() && charger.status().zones.is_empty());
}

#[tokio::test]
async fn without_the_users_yes_there_is_no_token() {
    let world = World::new();
    let zone = served(&world).await;
    let says_no = || drop(zone.answer(false).unwrap());
    let says_nothing = || world.clock.advance(300);
    for user in [&says_no as &dyn Fn(), &says_nothing] {
        let target = invite(&world, &zone, &[Permission::Commission]).await;
        assert!(matches!(zone.answer(true), Err(Error::Invalid(_))), "a yes in advance");
        assert_eq!(refusal(pair_while(&world, &zone, &target, user).await), Refusal::NotConfirmed);
    }
    assert!(zone.status().admins.is_empty());
}

#[tokio::test]
async fn an_invitation_lasts_five_minutes_and_serves_one_app() {
    let world = World::new();
    let zone = served(&world).await;
    let assert_void = async |target| {
        let error = Admin::pair(target, "Late", &world.options()).await.unwrap_err();
        assert!(error.to_string().contains("no open invitation"), "{error}");
    };
    let used = invite(&world, &zone, &[Permission::Commission]).await;
    world.clock.advance(299);
    pair_while(&world, &zone, &used, || drop(zone.answer(true).unwrap())).await.unwrap();
    assert_void(&used).await;

    let late = invite(&world, &zone, &[Permission::Commission]).await;
    world.clock.advance(300);
    assert_void(&late).await;
    assert_eq!(zone.status().admins.len(), 1);
}

#[tokio::test]
async fn five_wrong_codes_end_an_invitation() {
    let world = World::new();
    let zone = served(&world).await;
    let right = invite(&world, &zone, &[Permission::Commission]).await;
    let mut wrong = right.clone();
    wrong.qr = QrPayload::new(right.qr.discriminator, "00000000".parse::<SetupCode>().unwrap());
    for _ in 0..5 {
        let outcome = Admin::pair(&wrong, "Guesser", &world.options()).await;
        assert!(matches!(outcome, Err(Error::Pase(pase::Error::VerificationFailed))));
    }
    assert!(Admin::pair(&right, "Phone", &world.options()).await.is_err());
    assert!(zone.status().invitation.is_none());
}

#[tokio::test]
async fn a_bearer_token_is_checked_like_an_apps_and_cannot_be_one() {
    let world = World::new();
    let zone = served(&world).await;
    let (holder, token) = zone.grant_bearer("Backend", &Terms::new(&[Permission::Commission], DAYS)).unwrap();
    assert_eq!(zone.check_bearer(&token, Permission::Commission), Ok(holder.id));
    assert_eq!(zone.check_bearer(&token, Permission::Manage), Err(Refusal::Permission));

    let app = serde_json::to_value(pair(&world, &zone, &[Permission::Commission]).await).unwrap();
    let apps = format!("{}-{}", app["id"].as_str().unwrap(), app["secret"].as_str().unwrap());
    for other in ["", "-", &format!("{}-", holder.id), &token[..token.len() - 1], &apps] {
        assert_eq!(zone.check_bearer(other, Permission::Commission), Err(Refusal::Unknown));
    }
    world.pass_days(DAYS.into());
    assert_eq!(zone.check_bearer(&token, Permission::Commission), Err(Refusal::Expired));
}
