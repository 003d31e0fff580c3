<?php
// A Symfony site in one file.
use Symfony\Bundle\FrameworkBundle\FrameworkBundle;
use Symfony\Bundle\FrameworkBundle\Kernel\MicroKernelTrait;
use Symfony\Component\DependencyInjection\Loader\Configurator\ContainerConfigurator;
use Symfony\Component\HttpFoundation\RedirectResponse;
use Symfony\Component\HttpFoundation\Request;
use Symfony\Component\HttpFoundation\Response;
use Symfony\Component\HttpKernel\Kernel;
use Symfony\Component\Routing\Loader\Configurator\RoutingConfigurator;

require 'Symfony/Bundle/FrameworkBundle/autoload.php';
require 'Symfony/Component/Yaml/autoload.php';

class Shop extends Kernel
{
    use MicroKernelTrait;

    public function registerBundles(): iterable
    {
        return [new FrameworkBundle()];
    }

    protected function configureContainer(ContainerConfigurator $container): void
    {
        $container->import('recipe.yaml');
        $session = ['name' => 'shop_id', 'storage_factory_id' => 'session.storage.factory.native'];
        $container->extension('framework', ['secret' => 'only for a test', 'session' => $session]);
    }

    protected function configureRoutes(RoutingConfigurator $routes): void
    {
        $routes->add('login', '/login/{name}')->controller([$this, 'logIn']);
        $routes->add('account', '/account')->controller([$this, 'account']);
        $routes->add('page', '/{title}')->controller([$this, 'page'])->defaults(['title' => 'Front']);
    }

    public function logIn(Request $request, string $name): Response
    {
        $request->getSession()->set('name', $name);
        return new RedirectResponse($request->getUriForPath('/account'));
    }

    public function account(Request $request): Response
    {
        return new Response('Hello, ' . $request->getSession()->get('name', 'stranger'));
    }

    public function page(Request $request, string $title): Response
    {
        $name = $request->hasPreviousSession() ? $request->getSession()->get('name') : 'stranger';
        $response = new Response("<!doctype html><link rel=icon href=data:,>$title, for $name");
        return $response->setSharedMaxAge(600)->setVary('Cookie');
    }
}

$request = Request::createFromGlobals();
(new Shop('prod', false))->handle($request)->send();
