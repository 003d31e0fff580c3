# Anchors for every preset.

# Scripts in the page set and read these, so the application does not miss them.
x-tracking-cookies: &tracking_cookies [
  _ga, _ga_*, _gid, _gat, _gat_*, _gac_*, _gcl_*, _dc_gtm_*, __utm*, __gads, __gpi, __eoi, _fbp, _fbc, _pk_*, _hj*,
  _clck, _clsk, _uet*, _ttp, _tt_*, _pin_unauth, _rdt_uuid, _ym_*, __hs*, hubspotutk, ajs_*, mp_*_mixpanel,
  ph_*_posthog, AMCV*, sbjs_*, tk_ai, tk_lr, tk_or, tk_qs, tk_r3d, "*mwuser-sessionId", __stripe_mid, __stripe_sid,
  __cf_bm, _cfuvid, cf_clearance, Optanon*, CookieConsent, cookieyes-consent, euconsent-v2]

x-tracking-parameters: &tracking_parameters [
  utm_*, gclid, gbraid, wbraid, gad_source, gad_campaignid, dclid, srsltid, _ga, _gl, fbclid, igshid, msclkid, ttclid,
  twclid, yclid, mc_cid, mc_eid]

x-credentials: &credentials [Authorization, X-Api-Key, X-Auth-Token]

# The origin gets no cookie, so these files are the same for everyone, and users who are logged in get hits too.
x-static: &static
  name: static
  cookies: {keep: []}
  bypass: {headers: *credentials}
  ttl: {default: 10m, max: 10m}
